"""What the solvers need from the machine: compilation, threads, memory and a progress bar."""
