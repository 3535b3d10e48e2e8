"""What only a sweep needs: its start, its checks, and the published estimator."""
