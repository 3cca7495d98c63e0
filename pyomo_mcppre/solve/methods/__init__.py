"""One file and one frozen dataclass for each `Method`."""
