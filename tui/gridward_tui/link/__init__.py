"""This package fetches what the screens need from the engine, without blocking the event loop."""
