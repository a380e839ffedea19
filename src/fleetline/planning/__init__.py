"""The two levels joined: evaluate a plan, or look for the best one."""
