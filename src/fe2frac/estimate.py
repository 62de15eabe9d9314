def require_memory(*a): pass
