"""Statements and a description of the variables → parameter table → RAM matrices."""
