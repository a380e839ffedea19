"""The local server behind the live page. It turns requests into API calls, and answers in JSON."""
