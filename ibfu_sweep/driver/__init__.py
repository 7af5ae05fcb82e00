"""The process that holds a results folder, and turns a search into tasks for an executor."""
