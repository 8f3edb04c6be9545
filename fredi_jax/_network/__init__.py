"""Secure links and the scenarios built from them."""
