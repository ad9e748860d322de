"""Which method runs, from which point, and what follows when it stalls."""
