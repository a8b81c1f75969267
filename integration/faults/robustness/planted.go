package main

import (
	"slices"

	"github.com/anishathalye/porcupine"
	"go.etcd.io/etcd/tests/v3/robustness/model"
	"go.etcd.io/etcd/tests/v3/robustness/report"
)

// Each bug returns a copy of a history in which a server has misbehaved once.
var bugs = map[string]func([]report.ClientReport) []report.ClientReport{
	"stale read":    staleRead,
	"dropped event": droppedEvent,
}

// staleRead adds a read that comes just after the first write's answer, and gets the empty store.
func staleRead(reports []report.ClientReport) []report.ClientReport {
	var first porcupine.Operation
	unusedID := 0
	for _, r := range reports {
		for _, op := range r.KeyValue {
			unusedID = max(unusedID, op.ClientId+1)
			if _, response := parts(op); response.Txn != nil && !response.Txn.Failure && (first.Input == nil || op.Return < first.Return) {
				first = op
			}
		}
	}
	write, _ := parts(first)
	return append(slices.Clone(reports), report.ClientReport{KeyValue: []porcupine.Operation{{
		ClientId: unusedID, Call: first.Return + 1, Return: first.Return + 2,
		Input:  model.EtcdRequest{Type: model.Range, Range: &model.RangeRequest{RangeOptions: model.RangeOptions{Start: effect(write).Key}}},
		Output: model.MaybeEtcdResponse{EtcdResponse: model.EtcdResponse{Revision: 1, Range: &model.RangeResponse{KVs: []model.KeyValue{}}}},
	}}})
}

// droppedEvent adds a copy of a watch that lacks a response in the middle.
func droppedEvent(reports []report.ClientReport) []report.ClientReport {
	for _, r := range reports {
		for _, watch := range r.Watch {
			watch.Responses = slices.DeleteFunc(slices.Clone(watch.Responses), func(r model.WatchResponse) bool { return len(r.Events) == 0 })
			if len(watch.Responses) >= 3 {
				watch.Responses = slices.Delete(watch.Responses, 1, 2)
				return append(slices.Clone(reports), report.ClientReport{Watch: []model.WatchOperation{watch}})
			}
		}
	}
	return reports
}
