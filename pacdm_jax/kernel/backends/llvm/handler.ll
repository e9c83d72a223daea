; What XLA calls: it gathers the buffers, and shares the vectors of lanes among XLA's threads.
;
; No thread ever waits. The caller works through the chunks itself, and helpers take what they find
; left, so a full pool costs only speed. If a helper is still busy at the end, XLA gets a future.
;
; The types follow xla/ffi/api/c_api.h, version 0.3. `@vector` and the constants are generated.

%List = type { i64, ptr, i64, ptr, ptr }
%Frame = type { i64, ptr, ptr, ptr, i32, %List, %List, [6 x ptr], ptr }
%Buffer = type { i64, ptr, i32, ptr }
%Extension = type { i64, i32, ptr, ptr }
%Metadata = type { i64, { i64, ptr, i32, i32 }, i32 }
%Api = type { [6 x ptr], [15 x ptr] }
%Arguments = type { i64, ptr, [3 x ptr] }

; The first buffer. Each table's rows, and those between its copies, follow.
%Sizes = type { i32, i32, i32 }  ; lanes in all, in a copy, and in a chunk
; The next chunk's first lane; how many lanes are unfinished, and 1 for the caller; how many threads
; hold this; the sizes, whose buffer a late helper may not read; the API; the future; the buffers.
%Job = type { i64, i64, i64, i64, i64, ptr, ptr, [$buffers x ptr] }

declare ptr @malloc(i64)
declare void @free(ptr)
declare i64 @llvm.smin.i64(i64, i64)
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)

define ptr @$name(ptr %frame) {
  %buffers = alloca [$buffers x ptr]
  %at.extension = getelementptr %Frame, ptr %frame, i32 0, i32 1
  %extension = load ptr, ptr %at.extension
  %plain = icmp eq ptr %extension, null
  br i1 %plain, label %execute, label %extended
extended:
  %at.type = getelementptr %Extension, ptr %extension, i32 0, i32 1
  %type = load i32, ptr %at.type
  %query = icmp eq i32 %type, 1
  br i1 %query, label %describe, label %execute
describe:
  %at.metadata = getelementptr %Extension, ptr %extension, i32 0, i32 3
  %metadata = load ptr, ptr %at.metadata
  %version = getelementptr %Metadata, ptr %metadata, i32 0, i32 1
  store { i64, ptr, i32, i32 } { i64 24, ptr null, i32 0, i32 3 }, ptr %version
  %traits = getelementptr %Metadata, ptr %metadata, i32 0, i32 2
  store i32 0, ptr %traits
  ret ptr null
execute:
  %arguments = getelementptr %Frame, ptr %frame, i32 0, i32 5, i32 4
  %results = getelementptr %Frame, ptr %frame, i32 0, i32 6, i32 4
  %outputs = getelementptr ptr, ptr %buffers, i64 $inputs
  call void @gather(ptr %arguments, i64 $inputs, ptr %buffers)
  call void @gather(ptr %results, i64 $outputs, ptr %outputs)
  call void @prepare(ptr %buffers)
  %sizes = load ptr, ptr %buffers
  %at.chunk = getelementptr %Sizes, ptr %sizes, i32 0, i32 2
  %lanes.32 = load i32, ptr %sizes
  %chunk.32 = load i32, ptr %at.chunk
  %lanes = zext i32 %lanes.32 to i64
  %chunk = zext i32 %chunk.32 to i64
  %several = icmp ugt i64 %lanes, %chunk
  br i1 %several, label %allocate, label %alone
allocate:
  %job = call ptr @malloc(i64 ptrtoint (ptr getelementptr (%Job, ptr null, i32 1) to i64))
  %failed = icmp eq ptr %job, null
  br i1 %failed, label %alone, label %together
together:
  %copy = getelementptr %Job, ptr %job, i32 0, i32 7
  call void @llvm.memcpy.p0.p0.i64(ptr %copy, ptr %buffers, i64 $bytes, i1 false)
  call void @share(ptr %frame, ptr %job, i64 %lanes, i64 %chunk)
  ret ptr null
alone:
  call void @run(ptr %buffers, i64 0, i64 %lanes)
  ret ptr null
}

define internal void @gather(ptr %at.list, i64 %count, ptr %into) {
start:
  %list = load ptr, ptr %at.list
  br label %next
next:
  %i = phi i64 [ 0, %start ], [ %after, %next ]
  %at.buffer = getelementptr ptr, ptr %list, i64 %i
  %buffer = load ptr, ptr %at.buffer
  %at.data = getelementptr %Buffer, ptr %buffer, i32 0, i32 3
  %data = load ptr, ptr %at.data
  %place = getelementptr ptr, ptr %into, i64 %i
  store ptr %data, ptr %place
  %after = add i64 %i, 1
  %more = icmp ult i64 %after, %count
  br i1 %more, label %next, label %done
done:
  ret void
}

define internal void @run(ptr %buffers, i64 %first, i64 %end) {
start:
  br label %test
test:
  %lane = phi i64 [ %first, %start ], [ %after, %next ]
  %more = icmp ult i64 %lane, %end
  br i1 %more, label %next, label %done
next:
  call void @vector(ptr %buffers, i64 %lane)
  %after = add i64 %lane, $lanes
  br label %test
done:
  ret void
}

define internal void @share(ptr %frame, ptr %job, i64 %lanes, i64 %chunk) {
start:
  %threads = alloca i64
  %arguments = alloca %Arguments
  %at.api = getelementptr %Frame, ptr %frame, i32 0, i32 2
  %at.context = getelementptr %Frame, ptr %frame, i32 0, i32 3
  %api = load ptr, ptr %at.api
  %context = load ptr, ptr %at.context
  %unfinished = getelementptr %Job, ptr %job, i32 0, i32 1
  %holders = getelementptr %Job, ptr %job, i32 0, i32 2
  %job.lanes = getelementptr %Job, ptr %job, i32 0, i32 3
  %job.chunk = getelementptr %Job, ptr %job, i32 0, i32 4
  %job.api = getelementptr %Job, ptr %job, i32 0, i32 5
  %all = add i64 %lanes, 1
  store i64 0, ptr %job
  store i64 %all, ptr %unfinished
  store i64 1, ptr %holders
  store i64 %lanes, ptr %job.lanes
  store i64 %chunk, ptr %job.chunk
  store ptr %api, ptr %job.api
  store i64 1, ptr %threads
  call i1 @ask(ptr %api, i32 12, ptr %arguments, i64 32, ptr %context, ptr %threads, ptr null)  ; ThreadPool_NumThreads
  %most = load i64, ptr %threads
  %reach = mul i64 %most, %chunk
  %wanted = call i64 @llvm.smin.i64(i64 %reach, i64 %lanes)
  br label %test
test:
  %covered = phi i64 [ %chunk, %start ], [ %after, %recruit ]
  %more = icmp slt i64 %covered, %wanted
  br i1 %more, label %recruit, label %work
recruit:
  %after = add i64 %covered, %chunk
  atomicrmw add ptr %holders, i64 1 acq_rel
  %taken = call i1 @ask(ptr %api, i32 11, ptr %arguments, i64 40, ptr %context, ptr @help, ptr %job)  ; ThreadPool_Schedule
  br i1 %taken, label %test, label %refused
refused:
  call void @release(ptr %job)
  br label %work
work:
  call void @work(ptr %job)
  %left = load atomic i64, ptr %unfinished acquire, align 8
  %finished = icmp eq i64 %left, 1
  br i1 %finished, label %done, label %promise
promise:
  call i1 @ask(ptr %api, i32 13, ptr %arguments, i64 24, ptr null, ptr null, ptr null)  ; Future_Create
  %made = getelementptr %Arguments, ptr %arguments, i32 0, i32 2, i32 0
  %future = load ptr, ptr %made
  %job.future = getelementptr %Job, ptr %job, i32 0, i32 6
  %frame.future = getelementptr %Frame, ptr %frame, i32 0, i32 8
  store ptr %future, ptr %job.future
  store ptr %future, ptr %frame.future
  call void @finish(ptr %job, i64 1)
  br label %done
done:
  call void @release(ptr %job)
  ret void
}

define internal void @help(ptr %job) {
  call void @work(ptr %job)
  call void @release(ptr %job)
  ret void
}

define internal void @work(ptr %job) {
start:
  %job.lanes = getelementptr %Job, ptr %job, i32 0, i32 3
  %job.chunk = getelementptr %Job, ptr %job, i32 0, i32 4
  %buffers = getelementptr %Job, ptr %job, i32 0, i32 7
  %lanes = load i64, ptr %job.lanes
  %chunk = load i64, ptr %job.chunk
  br label %claim
claim:
  %first = atomicrmw add ptr %job, i64 %chunk monotonic
  %some = icmp ult i64 %first, %lanes
  br i1 %some, label %next, label %done
next:
  %after = add i64 %first, %chunk
  %end = call i64 @llvm.smin.i64(i64 %after, i64 %lanes)
  call void @run(ptr %buffers, i64 %first, i64 %end)
  %count = sub i64 %end, %first
  call void @finish(ptr %job, i64 %count)
  br label %claim
done:
  ret void
}

define internal void @finish(ptr %job, i64 %count) {
  %arguments = alloca %Arguments
  %unfinished = getelementptr %Job, ptr %job, i32 0, i32 1
  %before = atomicrmw sub ptr %unfinished, i64 %count acq_rel
  %last = icmp eq i64 %before, %count
  br i1 %last, label %tell, label %done
tell:
  %job.api = getelementptr %Job, ptr %job, i32 0, i32 5
  %job.future = getelementptr %Job, ptr %job, i32 0, i32 6
  %api = load ptr, ptr %job.api
  %future = load ptr, ptr %job.future
  call i1 @ask(ptr %api, i32 14, ptr %arguments, i64 24, ptr %future, ptr null, ptr null)  ; Future_SetAvailable
  br label %done
done:
  ret void
}

define internal void @release(ptr %job) {
  %holders = getelementptr %Job, ptr %job, i32 0, i32 2
  %before = atomicrmw sub ptr %holders, i64 1 acq_rel
  %last = icmp eq i64 %before, 1
  br i1 %last, label %discard, label %done
discard:
  call void @free(ptr %job)
  br label %done
done:
  ret void
}

; Calls one of XLA's functions, by its place in the API. Returns if it succeeded.
define internal i1 @ask(ptr %api, i32 %which, ptr %arguments, i64 %size, ptr %a, ptr %b, ptr %c) {
  %sized = insertvalue %Arguments zeroinitializer, i64 %size, 0
  %with.a = insertvalue %Arguments %sized, ptr %a, 2, 0
  %with.b = insertvalue %Arguments %with.a, ptr %b, 2, 1
  %with.c = insertvalue %Arguments %with.b, ptr %c, 2, 2
  store %Arguments %with.c, ptr %arguments
  %at.function = getelementptr %Api, ptr %api, i32 0, i32 1, i32 %which
  %function = load ptr, ptr %at.function
  %error = call ptr %function(ptr %arguments)
  %fine = icmp eq ptr %error, null
  br i1 %fine, label %done, label %discard
discard:
  %blank = insertvalue %Arguments zeroinitializer, i64 24, 0
  %with.error = insertvalue %Arguments %blank, ptr %error, 2, 0
  store %Arguments %with.error, ptr %arguments
  %at.destroy = getelementptr %Api, ptr %api, i32 0, i32 1, i32 2  ; Error_Destroy
  %destroy = load ptr, ptr %at.destroy
  call void %destroy(ptr %arguments)
  br label %done
done:
  ret i1 %fine
}
