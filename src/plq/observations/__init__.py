"""What a reading is: its scale, its family and its flag."""
