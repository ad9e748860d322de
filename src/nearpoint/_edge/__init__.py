"""Where the user's arguments become a `Problem`, and its answer a `Result`."""
