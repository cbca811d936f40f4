"""A resident LTX-2 worker: loads a checkpoint once, then renders the requests it reads on stdin."""
