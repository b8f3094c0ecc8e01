# Caches the pages, the gateway and the mirror, and takes Scrim's purges on a socket of their own:
#   varnishd -f varnish.vcl -a site=127.0.0.1:18080 -a purge=127.0.0.1:18081
vcl 4.1;

backend gateway { .host = "127.0.0.1"; .port = "18070"; }
backend mirror { .host = "127.0.0.1"; .port = "18090"; }

sub vcl_recv {
    if (local.socket == "purge") {
        if (req.method != "PURGE" || req.http.Scrim-Purge !~ "^[a-z2-7]+(\|[a-z2-7]+)*$") {
            return (synth(400));
        }
        ban("obj.http.Scrim-Cid ~ ^(" + req.http.Scrim-Purge + ")$");
        if (req.http.Scrim-Purge-Pages) {
            ban("obj.http.Scrim-Cid == page");
        }
        return (synth(200));
    }
    unset req.http.Scrim-Primary;
    unset req.http.X-Forwarded-Host;
    # Only this one shape of request reaches the S3 server, which holds the private buckets too.
    if (req.url ~ "^/mirror/b[a-z2-7]+$" && (req.method == "GET" || req.method == "HEAD")) {
        set req.backend_hint = mirror;
        unset req.http.Authorization;
        return (hash);
    }
    # A purge names a CID in base 32, so no other spelling is cached.
    if (req.url ~ "^/ipfs/" && req.url !~ "^/ipfs/b[a-z2-7]+([/?]|$)") {
        return (pass);
    }
}

sub vcl_backend_fetch {
    if (bereq.backend == mirror) {
        set bereq.url = regsub(bereq.url, "^/mirror/", "/scrim-public/");
    }
}

sub vcl_backend_response {
    if (beresp.status == 503 && bereq.backend == gateway && bereq.method == "GET" && bereq.retries == 0) {
        set bereq.http.Scrim-Primary = "yes";
        return (retry);
    }
    # Nothing is served past its time, and a refusal is never kept.
    set beresp.grace = 0s;
    if (beresp.status != 200 && beresp.status != 307) {
        set beresp.uncacheable = true;
        return (deliver);
    }
    set beresp.http.Scrim-Cid = regsub(bereq.url, "^/[a-z-]+/([a-z2-7]*).*", "\1");
    if (bereq.backend == gateway && bereq.url !~ "^/ipfs/") {
        set beresp.http.Scrim-Cid = "page";
    }
    if (bereq.backend == mirror) {
        set beresp.ttl = 5m;
        set beresp.http.Content-Security-Policy = "sandbox; default-src 'none'";
        set beresp.http.X-Content-Type-Options = "nosniff";
        set beresp.http.Access-Control-Allow-Origin = "*";
    }
}

sub vcl_deliver {
    unset resp.http.Scrim-Cid;
}
