"""Runs before each notebook in `make test-notebooks`, and cuts the demo data.

Notebooks that choose departments get all that they ask for. Those that take the whole run on these.
"""

from nixtla_e2etd import datasets

if __name__ == "__main__":  # pytest imports this file too, to look for examples
    datasets.load_grocery = lambda whole=datasets.load_grocery, **options: whole(**options).query(
        "department in ['DELI', 'MEAT', 'PASTRY', 'PRODUCE'] or category == 'SOFT DRINKS'"
    )
