"""What any part may need: errors, checks of arguments, files, text and progress. Private."""
