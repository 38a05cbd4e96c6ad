"""What is solved: `recipe` states it, and each other module holds one of its parts."""
