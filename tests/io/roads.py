"""Three zones and two parallel roads between two junctions, as TNTP files and as tables."""

NET = """\
<NUMBER OF ZONES> 3
<NUMBER OF NODES> 5
<FIRST THRU NODE> 4
<NUMBER OF LINKS> 6
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t1\t4\t999\t0\t0\t0.15\t4\t0\t0\t1\t;
\t4\t5\t100\t2\t10\t1\t1\t0\t30\t1\t;
\t4\t5\t100\t1\t20\t1\t1\t0\t0\t1\t;
\t5\t2\t999\t0\t2\t0.5\t0\t0\t0\t1\t;
\t1\t3\t999\t0\t0\t0\t17\t0\t0\t1\t;
\t3\t2\t999\t0\t0\t0\t4\t0\t0\t1\t;
"""

TRIPS = """\
<NUMBER OF ZONES> 3
<TOTAL OD FLOW> 457.0
<END OF METADATA>

Origin 2
    1 : 0.0;
Origin 3

Origin 1
    1 : 7.0; 2 : 400.0; 3 : 50.0;
"""

ROADS = """\
from,to,capacity,length,free flow time,B,Power,toll
1,4,999,0,0,,,
4,5,100,2,10,1,1,30
4,5,100,1,20,1,1,
5,2,999,0,2,0.5,0,
1,3,999,0,0,0,17,
3,2,999,0,0,0,4,
"""

TRIP_ROWS = "origin,destination,trips\n1,1,7\n1,2,400\n1,3,50\n"
