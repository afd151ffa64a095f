"""Small tools that every layer shares: types, checks, messages, memory, locks and interrupts."""
