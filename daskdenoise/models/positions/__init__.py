"""Points, a link and vertex effects, fitted together by sampling their posterior."""
