-- Arguments: the bytes to POST (0 for a GET), then optionally a prefix for a new x-key on every request.
function init(args)
  local bytes, prefix = tonumber(args[1]), args[2]
  if bytes > 0 then
    wrk.method = "POST"
    wrk.body = string.rep("x", bytes)
  end
  if prefix then
    local count = 0
    request = function()
      count = count + 1
      wrk.headers["x-key"] = prefix .. count
      return wrk.format()
    end
  end
end

function done(summary)
  local errors = summary.errors
  io.write(string.format('{"requests":%d,"bytes":%.0f,"errorReplies":%d,"socketErrors":%d}\n',
    summary.requests, summary.bytes, errors.status,
    errors.connect + errors.read + errors.write + errors.timeout))
end
