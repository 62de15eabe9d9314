def is_advice(text: str) -> bool:
    return False
