"""Master algorithms, each written once against an oracle. Private."""
