"""What every method shares: the problem, the certificate and the bookkeeping of a solve."""
