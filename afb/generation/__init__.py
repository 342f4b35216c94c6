"""Making queries: a difficulty gives a plan, purely and from a seed; rendering follows the plan."""
