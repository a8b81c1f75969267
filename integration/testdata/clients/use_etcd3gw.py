"""Uses python3-etcd3gw, a JSON client, at the port in the argument, and prints what it sees."""
import sys

from etcd3gw.client import Etcd3Client

client = Etcd3Client(host="127.0.0.1", port=int(sys.argv[1]), api_path="/v3/")

print("create", client.create("gw/a", "1"), client.create("gw/a", "again"))
first = int(client.get("gw/a", metadata=True)[0][1]["mod_revision"])
events, cancel = client.watch_prefix("gw/", start_revision=first)
print("replace", client.replace("gw/a", "1", "2"), client.replace("gw/a", "1", "3"))
lease = client.lease(3600)
client.put("gw/b", "leased", lease=lease)
print("lease", lease.refresh(), [key.decode() for key in lease.keys()])
print("prefix", [value.decode() for value, _ in client.get_prefix("gw/")])
lease.revoke()
for _, event in zip(range(4), events):
    print(event.get("type", "PUT"), event["kv"]["key"].decode(), repr(event["kv"].get("value", b"").decode()))
cancel()

lock, rival = client.lock("gw", ttl=3600), client.lock("gw", ttl=3600)
print("lock", lock.acquire(), rival.acquire(), lock.release(), rival.acquire())
print("delete", client.delete("gw/a"), client.delete("gw/a"))
print("members", len(client.members()), client.status()["version"])
