"""The default split laws: each bottom series' share of its cell, learned by backtest."""
