"""Before any reading is taken: what each method would cost, and which to use."""
