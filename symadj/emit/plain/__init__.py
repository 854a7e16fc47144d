"""Plain code: a problem's solver as one function to read, in Python, C, MATLAB or Rust."""
