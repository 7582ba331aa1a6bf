# From the repository's root: docker build -f docker/Dockerfile -t syncengine .
FROM mcr.microsoft.com/dotnet/sdk:10.0 AS build
WORKDIR /source
COPY . .
RUN docker/publish /app

FROM mcr.microsoft.com/dotnet/aspnet:10.0
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends tzdata libgssapi-krb5-2 \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /app /app

# Mount the folder with appsettings.json and domains/ here.
WORKDIR /config
ENV XDG_CACHE_HOME=/tmp/cache ASPNETCORE_URLS=http://0.0.0.0:8080 PATH=/app:$PATH
EXPOSE 8080
USER 1654
ENTRYPOINT ["/app/syncengine"]
CMD ["serve"]
