# For `openapi-python-client generate --config`, which leaves out bodies of a type that it does not know.
content_type_overrides:
  application/zip: application/octet-stream
  text/csv: application/octet-stream
