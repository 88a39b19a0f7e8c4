"""What any method tries next: starts, continuation and the time limit."""
