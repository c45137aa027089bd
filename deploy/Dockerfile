# From the repository's root: docker build -f deploy/Dockerfile -t pipedrift:0.2.0 .
FROM python:3.11-slim-bookworm AS build
COPY LICENSE README.md pyproject.toml /source/
COPY pipeline /source/pipeline
RUN python -m venv /opt/pipedrift && /opt/pipedrift/bin/pip install --no-cache-dir /source

FROM python:3.11-slim-bookworm
COPY --from=build /opt/pipedrift /opt/pipedrift
ENV PATH=/opt/pipedrift/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["pipedrift"]
CMD ["run", "/etc/pipedrift/pipedrift.toml"]
