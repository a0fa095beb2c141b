"""Small files whose answers are known in closed form."""

# The parking lot: the long flow gets a third of each link, and the short ones two thirds.
LINKS = "source,target,capacity\nA,B,3\nB,C,3\n"
FLOWS = "flow,source,target\nlong,A,C\nleft,A,B\nright,B,C\n"

# Three units go by node 2 at a cost of 2 each, and the fourth goes directly at 5.
DIMACS = "c a triangle\np min 3 3\nn 1 4\nn 3 -4\na 1 2 0 3 1\na 2 3 0 9 1\na 1 3 0 9 5\n"
ARCS = "source,target,cost,capacity\nplant,hub,1,3\nhub,shop,1,\nplant,shop,5,\n"
NODES = "node,supply,x,y\nplant,4,0,0\nhub,,1,1\nshop,-4,2,0\n"

# Wood goes to a1 (3 a unit) up to 4, then to b1 (2 a unit): 12 + 4, with 1 from a2, 2 from b2, and 10.
LP = """\\ two workshops
Maximize
 profit: 3 a1 + a2 + 2 b1 + b2 + 10
Subject To
 shop_a: a1 + a2 <= 5
 shop_b: b1 + b2 <= 4
 wood: a1 + b1 <= 6
Bounds
 a1 <= 4
End
"""
DEC = "NBLOCKS\n2\nBLOCK 1\nshop_a\nBLOCK 2\nshop_b\nMASTERCONSS\nwood\n"

# Buy at 1 and sell at 3, to a demand of 10 or 20: buying 20 earns 25 on average.
SMPS = {
    "cor": "NAME\nROWS\n N c\n L s\n L d\nCOLUMNS\n buy c 1 s -1\n sell c -3 s 1\n sell d 1\nRHS\nENDATA\n",
    "tim": "TIME\nPERIODS\n buy c A\n sell s B\nENDATA\n",
    "sto": "STOCH\nINDEP DISCRETE\n RHS d 10 0.5\n RHS d 20 0.5\nENDATA\n",
}
