# generate.sh lays out this workspace in a temporary folder.
version: v2
modules:
  - path: quorate
  - path: imports
