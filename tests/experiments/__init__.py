"""The experiments of Delchambre (2015). Run them with: python -m tests.experiments"""
