"""One convex program: its data, its scaling, its certificate, and the solvers that it is put to."""
