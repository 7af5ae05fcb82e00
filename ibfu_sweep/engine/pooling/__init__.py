"""Many hyperpriors from one pool of draws, since a hyperprior enters only through p(phi)."""
