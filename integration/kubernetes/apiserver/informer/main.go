// Informer follows one resource with client-go's informer, as a controller does.
//
// It prints a line of JSON for each object that its handler is given. When its standard input
// ends, it prints one for each object in its cache, and exits. With --count it prints only the
// number of objects, and exits as soon as its cache is full.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log"
	"os"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/dynamic/dynamicinformer"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/cache"
)

type line struct {
	// Event is "added", "updated", "deleted" or "cached".
	Event  string
	Object *unstructured.Unstructured
}

func report(event string, object any) {
	if unseen, ok := object.(cache.DeletedFinalStateUnknown); ok {
		object = unseen.Obj
	}
	if err := json.NewEncoder(os.Stdout).Encode(line{event, object.(*unstructured.Unstructured)}); err != nil {
		log.Fatal(err)
	}
}

func main() {
	var config rest.Config
	flag.StringVar(&config.Host, "server", "", "the API server's URL")
	flag.StringVar(&config.CAFile, "cacert", "", "the authority of its certificate")
	name := flag.String("resource", "", "what to follow, as PLURAL.VERSION.GROUP")
	count := flag.Bool("count", false, "print only the number of objects, once they are all cached")
	flag.Parse()
	resource, _ := schema.ParseResourceArg(*name)
	if resource == nil || config.Host == "" {
		log.Fatal("--server=URL and --resource=PLURAL.VERSION.GROUP are needed")
	}

	informer := dynamicinformer.NewFilteredDynamicInformer(dynamic.NewForConfigOrDie(&config), *resource, "", 0, nil, nil).Informer()
	if *count {
		go informer.RunWithContext(context.Background())
		cache.WaitForCacheSync(nil, informer.HasSynced)
		fmt.Println(len(informer.GetStore().ListKeys()))
		return
	}
	if _, err := informer.AddEventHandler(cache.ResourceEventHandlerFuncs{
		AddFunc:    func(object any) { report("added", object) },
		UpdateFunc: func(_, object any) { report("updated", object) },
		DeleteFunc: func(object any) { report("deleted", object) },
	}); err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // An error ends the input too.
		stop()
	}()
	informer.RunWithContext(ctx)
	for _, object := range informer.GetStore().List() {
		report("cached", object)
	}
}
