"""Small tools that every layer shares: types, messages, checks, memory, arrays, locks and transactions."""
