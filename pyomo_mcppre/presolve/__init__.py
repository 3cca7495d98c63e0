"""The presolver: a workspace, the rules that edit it, and the stack that undoes them."""
