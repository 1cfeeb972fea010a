"""JTJ 026.1-1999 and JTG/T D70/2-02-2014, which share one formula."""
