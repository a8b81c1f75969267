package main

import (
	"fmt"
	"slices"

	"go.etcd.io/etcd/tests/v3/robustness/model"
	"go.etcd.io/etcd/tests/v3/robustness/report"
)

// persistedRequests stands in for what the suite reads from etcd's WAL. It lists the request that
// made each revision: the one that was acknowledged with it, or else an unanswered one that does
// what a watch showed. Only requests that a client sent are listed.
//
// No event tells whether an unanswered compaction happened. The validation drops those that are
// not listed and tries the others both ways, so they are all listed, at the end.
func persistedRequests(reports []report.ClientReport) ([]model.EtcdRequest, error) {
	var (
		newest                  int64
		unanswered, compactions []model.EtcdRequest
		acknowledged            = map[int64]model.EtcdRequest{}
		events                  = map[int64]model.WatchEvent{}
	)
	for _, r := range reports {
		for _, op := range r.KeyValue {
			switch request, response := parts(op); {
			case request.Type == model.Compact && response.Error != "":
				compactions = append(compactions, request)
			case request.Type != model.Txn:
			case response.Error != "":
				unanswered = append(unanswered, request)
			case !response.Txn.Failure: // This traffic writes exactly if its conditions hold.
				acknowledged[response.Revision], newest = request, max(newest, response.Revision)
			}
		}
		for _, watch := range r.Watch {
			for _, response := range watch.Responses {
				for _, event := range response.Events {
					events[event.Revision], newest = event, max(newest, event.Revision)
				}
			}
		}
	}

	var persisted []model.EtcdRequest
	modified := map[string]int64{}
	for revision := int64(2); revision <= newest; revision++ {
		request, found := acknowledged[revision]
		if !found {
			event := events[revision].Event
			i := slices.IndexFunc(unanswered, func(r model.EtcdRequest) bool {
				return effect(r) == event && (len(r.Txn.Conditions) == 0 || r.Txn.Conditions[0].ExpectedRevision == modified[event.Key])
			})
			if i < 0 {
				return nil, fmt.Errorf("no request made revision %d, whose event is %+v", revision, event)
			}
			request = unanswered[i]
			unanswered = slices.Delete(unanswered, i, i+1)
		}
		if event := effect(request); event.Type == model.PutOperation {
			modified[event.Key] = revision
		} else {
			delete(modified, event.Key)
		}
		persisted = append(persisted, request)
	}
	return append(persisted, compactions...), nil
}

// effect returns the event of a transaction of this traffic whose conditions hold.
func effect(request model.EtcdRequest) model.Event {
	op := request.Txn.OperationsOnSuccess[0]
	if op.Type == model.DeleteOperation {
		return model.Event{Type: op.Type, Key: op.Delete.Key}
	}
	return model.Event{Type: op.Type, Key: op.Put.Key, Value: op.Put.Value}
}
