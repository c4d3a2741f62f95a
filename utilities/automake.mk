# The utilities, their man pages and their data.
