"""The vehicles that a service needs: cycle times, deadheads, blocks, and how they are counted."""
