"""How warm-up tunes the moves. Nothing adapts once draws are being kept."""
