/** Keys that people bring from nginx, Traefik, Caddy, Kong and Express, and how weir spells each. */

/** A section of the file: its keys, without list positions and upstreams' names. */
export type Place =
  "" | "upstreams" | "upstreams.hosts" | "upstreams.health_check" | "routes" | `routes.${string}`;

export interface ForeignKey {
  /** Where people write it. */
  readonly under: readonly Place[];
  /** Separated by spaces, and compared without letter case, `-` or `_`. */
  readonly names: string;
  readonly example: string;
  /** Where the example goes, if not in the key's place. */
  readonly home?: "" | "upstreams" | "routes";
}

const row = (
  under: Place | Place[],
  names: string,
  example: string,
  home?: ForeignKey["home"],
): ForeignKey => ({
  under: [under].flat(),
  names,
  example,
  home,
});

// biome-ignore format: a table
export const FOREIGN_KEYS: readonly ForeignKey[] = [
  row("", "port bind address", 'listen: ":8080"'),
  row("", "entry_points", 'listeners: [":8080", ":8081"]'),
  row("", "services backends", "upstreams: { app: { hosts: [127.0.0.1:3000] } }"),
  row("", "routers locations", "routes: [{ match: { prefix: /api }, upstream: app }]"),
  row("", "trust_proxy set_real_ip_from", "trusted_proxies: [10.0.0.0/8]"),
  row("", "keepalive_timeout", "limits: { keep_alive: 75s }"),

  row("upstreams", "server servers targets url urls to address backends port", "hosts: [127.0.0.1:3000]"),
  row("upstreams", "least_conn lb_policy algorithm load_balancer strategy", "balance: least_request"),
  row("upstreams", "ip_hash sticky hash_on", "balance: hash"),
  row("upstreams", "health_uri health_path health", "health_check: /healthz"),
  row(["upstreams", "upstreams.hosts"], "max_fails", "outlier: { consecutive_5xx: 3, max_ejection_percent: 100 }", "upstreams"),
  row(["upstreams", "upstreams.hosts"], "max_conns", "max_connections: 100", "upstreams"),
  row(["upstreams", "routes"], "proxy_connect_timeout connect_timeout dial_timeout", "connect_timeout: 5s", "upstreams"),
  row("upstreams.hosts", "url target server", "address: 127.0.0.1:3000"),
  row("upstreams.hosts", "backup", "priority: 1"),
  row("upstreams.health_check", "uri url http_path", "path: /healthz"),

  row("routes", "proxy_pass reverse_proxy service target backend url to", "upstream: app"),
  row("routes", "location paths path prefix path_prefix rule", "match: { prefix: /api }"),
  row("routes", "host hosts server_name domain", "match: { host: api.example.com }"),
  row("routes", "method methods", "match: { method: [GET, POST] }"),
  row(["routes", "routes.rewrite"], "strip_prefix strip_path path_rewrite handle_path", "rewrite: { prefix: / }", "routes"),
  row("routes", "preserve_host pass_host_header", "rewrite: { own_host: false }"),
  row("routes", "change_origin", "rewrite: { own_host: true }"),
  row("routes", "proxy_set_header header_up", "request_headers: { set: { x-team: shop } }"),
  row("routes", "add_header header_down", "response_headers: { set: { x-frame-options: DENY } }"),
  row("routes", "return status body", "respond: { status: 200, body: ok }"),
  row("routes", "redir", "redirect: https://example.com/"),
  row("routes", "ws", "websocket: true"),
  row("routes", "proxy_cache proxy_cache_valid cache_ttl", "cache: { ttl: 5m }"),
  row("routes", "limit_req throttle", "rate_limit: { requests: 10, per: 1s, by: ip }"),
  row(["", "upstreams", "routes"], "timeout read_timeout proxy_read_timeout proxy_timeout", "timeout: 30s", "routes"),
  row(["upstreams", "routes"], "retries max_retries lb_retries proxy_next_upstream", "retry: 3", "routes"),
  row(["", "routes"], "max_body max_body_size client_max_body_size body_limit max_request_body_bytes max_request_bytes request_body", "max_request_body: 10MiB", "routes"),
  row(["", "routes"], "gzip encode compression", "compress: true", "routes"),
  row("routes", "proxy_redirect proxy_cookie_path proxy_pass_reverse cookie_path_rewrite", "rewrite: { prefix: /, reverse: true }"),
  row(["", "routes"], "auth_request forward_auth ext_authz", "auth: { forward: { upstream: app, path: /verify } }", "routes"),
  row(["", "routes"], "jwt auth_jwt jwt_auth jwt_authn oidc", "auth: { jwt: { issuer: https://login.example, audience: api, jwks_url: https://login.example/keys } }", "routes"),
  row(["", "routes"], "key_auth api_key api_keys", "auth: { api_key: { keys: { mobile: a-long-and-random-key } } }", "routes"),

  row("routes.match", "path_prefix paths", "prefix: /api"),
  row("routes.match", "path_regexp", "regex: /api/v[0-9]+/.*"),
  row("routes.match", "remote_ip client_ip ip", "client: [10.0.0.0/8]"),
  row("routes.compress", "min_length minimum_length min_content_length threshold", "min_size: 1KiB"),
  row("routes.compress", "content_type content_types gzip_types mime_types", "types: [text/*, application/json]"),
  row("routes.auth.jwt", "jwks_uri remote_jwks", "jwks_url: https://login.example/keys"),
  row("routes.auth.jwt", "public_key key_file local_jwks", "jwks_file: issuer.pem"),
  row("routes.auth.jwt", "headers claim_to_headers", "pass_claims: { x-user: sub }"),
  row("routes.auth.jwt", "clock_tolerance clock_skew", "leeway: 30s"),
  row("routes.auth.forward", "auth_response_headers copy_headers headers", "pass_headers: [x-user]"),
  row("routes.auth.forward", "auth_request_headers", "send_headers: [cookie]"),
  row("routes.auth.forward", "address url uri", "path: /verify"),
  row("routes.retry", "attempts max_attempts count tries max_retries", "retries: 2"),
  row("routes.retry", "timeout", "per_try_timeout: 2s"),
  row("routes.rate_limit", "average max limit rate", "requests: 100"),
  row("routes.rate_limit", "window window_ms period interval", "per: 1m"),
  row("routes.rate_limit", "second minute hour day", "rate_limit: 100/min", "routes"),
  row("routes.rate_limit", "key limit_by", "by: ip"),
  row("routes.rate_limit", "match path", "when: { prefix: /login }"),
  row("routes.cors", "allow_origins allowed_origins", "origins: [https://shop.example.com]"),
  row("routes.cors", "allow_methods allowed_methods", "methods: [GET, POST]"),
  row("routes.cors", "allow_headers allowed_headers", "headers: [authorization]"),
  row("routes.cors", "expose_headers exposed_headers", "expose: [x-request-id]"),
  row("routes.cors", "allow_credentials", "credentials: true"),
  row("routes.redirect", "permanent code", "status: 301"),
  row("routes.redirect", "url location", "to: https://example.com/"),
];
