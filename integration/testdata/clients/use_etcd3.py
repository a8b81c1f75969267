"""Uses python3-etcd3, a gRPC client, at the port in the argument, and prints what it sees."""
import queue
import sys

import etcd3

client = etcd3.client(host="127.0.0.1", port=int(sys.argv[1]))

events, cancel = client.watch_prefix("py/", prev_kv=True)
first = client.put("py/a", "1").header.revision
print("replace", client.replace("py/a", "1", "2"), client.replace("py/a", "1", "3"))
lease = client.lease(3600)
client.put("py/b", "leased", lease=lease)
print("lease", lease.refresh()[0].TTL, [key.decode() for key in lease.keys])
print("prefix", [value.decode() for value, _ in client.get_prefix("py/")])
lease.revoke()
for _, event in zip(range(4), events):
    print(type(event).__name__, event.key.decode(), repr(event.value.decode()), repr(event.prev_value.decode()))
cancel()

client.compact(first + 2)
answers = queue.Queue()
client.add_watch_callback("py/a", answers.put, start_revision=first)
error = answers.get()
print(type(error).__name__, error.compacted_revision - first)

lock = client.lock("py", ttl=3600)
print("lock", lock.acquire(), lock.is_acquired(), lock.release(), lock.is_acquired())
print("members", len(list(client.members)), client.status().leader is not None)
