def diagnose(o,p): return []
