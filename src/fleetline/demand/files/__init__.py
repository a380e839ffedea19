"""Tell which form a demand file has, and give its columns their common names."""
