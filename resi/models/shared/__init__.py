"""What several families share: distributions of outcomes, and ways to solve for estimates."""
