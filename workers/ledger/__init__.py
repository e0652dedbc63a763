"""The truth about jobs, kept in Redis. The rules are in ledger.lua."""
