"""The default split distributions: each bottom series' share of its cell, learned by backtest."""
