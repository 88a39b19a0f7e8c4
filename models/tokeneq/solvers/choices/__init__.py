"""What `demand` needs: the given prices, and the best plans over time."""
