"""The release number, which every file that we write records."""

VERSION = "0.2.0"
