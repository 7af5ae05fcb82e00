"""What `init` recognises in a laboratory's tables: specimens, run-outs and raw curves."""
